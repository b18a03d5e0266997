"""The questions that are put to a run. Each is one file or folder here, which defines a `Question`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from paribus.data.roles import Needs
from paribus.questions.question import Question
from paribus.settings import Settings


@cache
def all_questions() -> list[type[Question]]:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return sorted(Question.__subclasses__(), key=lambda question: question.__module__)


def asked_by(settings: Settings) -> list[Question]:
    questions = (question(settings) for question in all_questions())
    return [question for question in questions if question.is_asked()]


def needs_of(settings: Settings) -> Needs:
    asked = asked_by(settings)
    derived = {name: formula for question in asked for name, formula in question.columns().items()}
    return Needs(derived, any(question.joins_columns for question in asked))
