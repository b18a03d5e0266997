# Databricks notebook source
# MAGIC %md
# MAGIC # Estimate an effect from a catalog table
# MAGIC
# MAGIC Fill in the widgets, or pass them as a job's parameters. The notebook shows the report and appends the effects
# MAGIC to a table. Running it again on the same data adds no rows. Serverless compute needs `scratch`.
# MAGIC
# MAGIC Put the paribus wheel in a volume, and its path in the next cell.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/libraries/paribus-0.3.0-py3-none-any.whl

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

import paribus

dbutils.widgets.text("table", "main.default.events", "Table")
dbutils.widgets.text("where", "", "Condition on its rows")
dbutils.widgets.text("treatment", "d", "Treatment")
dbutils.widgets.text("outcome", "y", "Outcomes")
dbutils.widgets.text("covariates", "age, spend, visits", "Covariates")
dbutils.widgets.text("by", "", "Groups")
dbutils.widgets.dropdown("estimand", "ate", ["ate", "att", "atc", "overlap"], "Estimand")
dbutils.widgets.text("control", "", "Control arm (with more than two)")
dbutils.widgets.text("weights", "", "Sampling weights")
dbutils.widgets.dropdown("trim", "no", ["no", "auto", "0.01", "0.05", "0.1"], "Trim")
dbutils.widgets.text("benchmarks", "", "Covariates to compare a missing confounder with")
dbutils.widgets.text("placebo", "", "Placebo outcomes")
dbutils.widgets.text("modifiers", "", "Modifiers of the effect")
dbutils.widgets.text("repeats", "1", "Repeats")
dbutils.widgets.dropdown("smoother", "neighbors", ["neighbors", "kernel", "local-linear", "forest"], "Smoother")
dbutils.widgets.text("output_table", "main.default.effects", "Table of effects")
dbutils.widgets.text("scratch", "", "Scratch folder (serverless only)")


def text(widget):
    return dbutils.widgets.get(widget).strip() or None


def columns(widget):
    return [name.strip() for name in dbutils.widgets.get(widget).split(",") if name.strip()]


# COMMAND ----------

rows = spark.table(text("table"))
result = paribus.estimate(
    rows.where(text("where")) if text("where") else rows,
    treatment=text("treatment"),
    outcome=columns("outcome"),
    covariates=columns("covariates"),
    by=columns("by"),
    estimand=text("estimand"),
    control=text("control"),
    weights=text("weights"),
    trim="auto" if text("trim") == "auto" else None if text("trim") == "no" else float(text("trim")),
    benchmarks=columns("benchmarks"),
    placebo=columns("placebo"),
    modifiers=columns("modifiers"),
    repeats=int(text("repeats")),
    smoother=text("smoother"),
    scratch=text("scratch"),
)
display(result)

# COMMAND ----------

added = result.append_to(text("output_table"), input=text("table"), where=text("where"))
print("The effects were appended." if added else "The table already has this run.")
display(spark.table(text("output_table")).orderBy("written_at", ascending=False))

# COMMAND ----------

result.release()  # frees the cache or the scratch data
