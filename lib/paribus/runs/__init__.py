"""Run each kind of study on its engine, for every way in."""
