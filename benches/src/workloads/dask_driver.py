"""Sums the column qty of a query on local Dask workers of one thread each, and prints the seconds and the sum.

The arguments are the number of workers, the query, and the database's file. The time includes planning.
"""

import importlib
import sys
import time

from distributed import Client, LocalCluster
from scrollql.dask import read_sql

PARTITIONS = 8

workers, sql, path = sys.argv[1:]
cluster = LocalCluster(n_workers=int(workers), threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
with cluster, Client(cluster) as client:
    client.run(lambda: importlib.import_module("scrollql.dask") and None)
    start = time.perf_counter()
    total = read_sql(path, sql, npartitions=PARTITIONS, threads=1)["qty"].sum().compute()
    print(time.perf_counter() - start, total)
