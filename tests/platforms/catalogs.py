"""One job on a table format's own connector, and what it must show."""

import json
import os

from environments import ROOT, run
from studies import figures

QUICK = {"outcome_model": "linear", "folds": 2}


def check_table_format(kind, schema, commands, jars, settings, study, folder):
    settings = settings | {"spark.sql.warehouse.dir": folder / "warehouse", "spark.sql.shuffle.partitions": 2}
    submit = [commands / "spark-submit", "--master=local[2]", "--jars", ",".join(jars), "--conf=spark.ui.enabled=false"]
    submit += [f"--conf={key}={value}" for key, value in settings.items()]
    job = json.dumps([kind, schema, str(study.path), study.flags(engine="spark", **QUICK)])
    run(
        [*submit, ROOT / "tests/platforms/table_formats.py", job],
        cwd=folder,
        PATH=f"{commands}{os.pathsep}{os.environ['PATH']}",
        PYTHONPATH=f"{ROOT}/tests{os.pathsep}{ROOT}/tests/io",
    )
    answers = json.loads((folder / "answers.json").read_text())
    assert answers["marks_deleted_rows"]
    assert answers["rows"]["name"][0][0] == 56
    for name, (seen, expected) in answers["rows"].items():
        assert seen == expected, name
    assert answers["provider"] == kind
    assert answers["versions"][0] == answers["versions"][1]
    assert [figures({"effects": [row]}) for row in answers["effects"]] == [study.expected(**QUICK)] * 2
    return answers["refusal"]
