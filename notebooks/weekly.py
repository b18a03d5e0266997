# Databricks notebook source
# MAGIC %md
# MAGIC # A product team's week
# MAGIC
# MAGIC Every feature on every metric, by country and platform, with a comparison against last week. The table has a row
# MAGIC for each customer and week, and a column `week` such as 2026-W45.
# MAGIC
# MAGIC Put the paribus wheel in a volume, and its path in the next cell.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/libraries/paribus-0.3.0-py3-none-any.whl

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

from datetime import datetime, timedelta
from pathlib import Path

import paribus

defaults = {
    "table": "main.default.weeks",
    "week": f"{datetime.now() - timedelta(weeks=1):%G-W%V}",
    "treatments": "uses_*",
    "outcome": "revenue,orders,sessions",
    "covariates": "prev_*",
    "by": "country,platform",
    "output_table": "main.default.feature_effects",
    "volume": "/Volumes/main/default/features",
    "scratch": "",  # serverless compute needs one, such as a folder in a volume
}
for name, default in defaults.items():
    dbutils.widgets.text(name, default)
asked = {name: dbutils.widgets.get(name) for name in defaults}
week, volume = asked["week"], Path(asked["volume"])

# COMMAND ----------

weeks = spark.table(asked["table"])
results = paribus.estimate_each(
    weeks.where(weeks["week"] == week),
    **{name: asked[name].split(",") for name in ("treatments", "outcome", "covariates", "by")},
    margins=True,
    ratio_metrics={"order_value": ("revenue", "orders")},
    period=week,
    title="Weekly features",
    scratch=asked["scratch"] or None,
)
display(results)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Keep it
# MAGIC
# MAGIC Running this again on the same data adds no rows to the table.

# COMMAND ----------

results.save(volume / week, overwrite=True)
results.append_to(asked["output_table"], input=asked["table"], where=f"week = '{week}'")

# COMMAND ----------

# MAGIC %md
# MAGIC ## What changed since last week?

# COMMAND ----------

last_week = f"{datetime.strptime(week + '-1', '%G-W%V-%u') - timedelta(weeks=1):%G-W%V}"
if (volume / last_week).exists():
    display(paribus.compare([volume / last_week, results]))

# COMMAND ----------

# MAGIC %md
# MAGIC ## The history
# MAGIC
# MAGIC A week that was run again on other data has newer rows, so take the latest.

# COMMAND ----------

history = spark.sql(
    """
    SELECT treatment, outcome, period, max_by(lift, written_at) AS lift, max_by(verdict, written_at) AS verdict,
           max_by(report, written_at) AS report
    FROM {effects} WHERE is_overall GROUP BY treatment, outcome, period ORDER BY treatment, outcome, period
    """,
    effects=spark.table(asked["output_table"]),
)
display(history)
