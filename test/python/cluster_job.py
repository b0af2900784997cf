"""Writes a table into each folder that is named, and prints what reading it back gives, or why it was refused."""

import json
import re
import sys
from pathlib import Path

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
task = json.loads(Path(sys.argv[1]).read_text())
for key, value in task["options"].items():
    spark.conf.set(key, value)
rows = spark.range(0, task["rows"], numPartitions=6).selectExpr("id", "id % 4 AS bucket")
totals = {}
for folder, kind in task["tables"].items():
    if kind == "rdd":
        spark.sparkContext.range(task["rows"], numSlices=2).saveAsTextFile(folder)
        numbers = spark.sparkContext.textFile(folder).map(int)
        totals[folder] = numbers.count(), numbers.sum()
    elif kind == "refused":
        try:
            rows.write.csv(folder)
        except Exception as error:
            totals[folder] = re.search(r"on executor \d+; (.*)", str(error))[1]
    else:
        rows.write.format(kind).partitionBy("bucket").save(folder)
        totals[folder] = spark.read.format(kind).load(folder).selectExpr("count(*)", "sum(id)").first()
print(json.dumps(totals))
