"""SynapseML's DoubleMLEstimator on Spark, with LightGBM's default learners: spark-submit synapse_ml.py FILE

It fits a partially linear model, with two folds. Where effects differ between units, that estimates their mean weighted
by e(1 − e), and not the ATE. This is one fit, which gives no standard error: its interval is the percentiles of
`maxIter` such fits, each on a bootstrap sample.
"""

import json
import sys

from pyspark.sql import SparkSession
from synapse.ml.causal import DoubleMLEstimator
from synapse.ml.lightgbm import LightGBMClassifier, LightGBMRegressor

if __name__ == "__main__":
    spark = SparkSession.builder.config("spark.log.level", "WARN").config("spark.ui.enabled", "false").getOrCreate()
    table = spark.read.parquet(sys.argv[1])
    estimator = DoubleMLEstimator(treatmentCol="d", outcomeCol="y", maxIter=1)
    estimator.setTreatmentModel(LightGBMClassifier(verbosity=-1)).setOutcomeModel(LightGBMRegressor(verbosity=-1))
    model = estimator.fit(table.withColumn("d", table.d.cast("int")))
    print(json.dumps({"effects": [{"estimate": model.getAvgTreatmentEffect()}]}))
