"""Runs the passes of a site's jobs on its cluster."""

from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cluster.connection import ClusterSettings, Connection
from fedglm_site.compute.cluster.scattered import ScatteredPartitions
from fedglm_site.compute.cluster.workers import DaskWorkers
from fedglm_site.compute.partitions import Partitions, RowSource
from fedglm_site.data.spool import Spool
from fedglm_site.data.workers import Workers


class Cluster:
    def __init__(self, settings: ClusterSettings) -> None:
        self._connection = Connection(settings)

    def stage(self, source: RowSource, spool: Spool | None, check_cancelled: CancelCheck) -> Partitions:
        return ScatteredPartitions(self._connection, source, check_cancelled)

    def workers(self) -> Workers:
        """For one reading of a data set."""
        return DaskWorkers(self._connection)

    def close(self) -> None:
        self._connection.close()
