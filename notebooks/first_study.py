# Databricks notebook source
# MAGIC %md
# MAGIC # Did job training raise earnings?
# MAGIC
# MAGIC The National Supported Work trial gave training to 185 men, chosen at random (LaLonde, 1986; Dehejia and Wahba,
# MAGIC 1999). Here its controls are swapped for 15,992 men from a survey, as if there had been no trial. The trial's
# MAGIC own answer then shows how well the adjustment does. The data is the `causaldata` package's.
# MAGIC
# MAGIC Put the paribus wheel in a volume, and its path in the next cell.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/libraries/paribus-0.3.0-py3-none-any.whl causaldata

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

from importlib.metadata import distribution

import pandas as pd

import paribus

dbutils.widgets.text("scratch", "", "Scratch folder (serverless only)")

trial, survey = (
    pd.read_stata(str(distribution("causaldata").locate_file(f"causaldata/{name}/{name}.dta")))
    for name in ("nsw_mixtape", "cps_mixtape")
)
men = spark.createDataFrame(pd.concat([trial[trial.treat == 1], survey], ignore_index=True))

# COMMAND ----------

# MAGIC %md
# MAGIC The trained men earned far less in 1978 than the survey's. But they had also earned far less before.

# COMMAND ----------

display(men.groupBy("treat").mean("age", "educ", "re75", "re78"))

# COMMAND ----------

# MAGIC %md
# MAGIC So compare each trained man with men like him. Few of the survey's men resemble a trained one, so the effect
# MAGIC that this data can show is the one on the treated, `att`.

# COMMAND ----------

result = paribus.estimate(
    men,
    treatment="treat",
    outcome="re78",
    covariates=["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"],
    estimand="att",
    scratch=dbutils.widgets.get("scratch") or None,
)
display(result)

# COMMAND ----------

earnings = trial.groupby("treat").re78.mean()
in_trial = earnings[1] - earnings[0]
print("paribus: ${:,.0f}, with an interval from ${:,.0f} to ${:,.0f}".format(result.estimate, *result.interval))
print(f"the trial: ${in_trial:,.0f}")

# COMMAND ----------

# MAGIC %md
# MAGIC Which of the survey's men does the answer rest on? `units` is a Spark data frame with a row for each.

# COMMAND ----------

display(result.units.where("treat = 0").orderBy("times_used", ascending=False).limit(10))
