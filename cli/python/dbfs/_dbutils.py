from ._fs import FileUtilities
from ._notebook.jobs import JobUtilities
from ._notebook.library import LibraryUtilities
from ._notebook.widgets import widgets
from ._notebook.workflow import NotebookUtilities
from ._secrets import SecretUtilities
from ._spark_conf import fitted
from ._transport import Transport
from ._unsupported import Partial


class DBUtils(Partial):
    """`dbutils` for one daemon. What is left out comes from DBFS_HOME and DBFS_CLUSTER, at the time of each call.

    `spark` is the session whose conf holds the options for storage URIs. By default it is the active one.
    """

    def __init__(self, spark: object = None, *, home: str | None = None, cluster: str | None = None) -> None:
        self._transport = Transport(home, cluster)
        self.fs = FileUtilities(self._transport, spark)
        self.secrets = SecretUtilities(self._transport)
        self.widgets = widgets
        self.notebook = NotebookUtilities()
        self.library = LibraryUtilities()
        self.jobs = JobUtilities()

    @property
    def entry_point(self) -> object:
        return self.notebook.entry_point

    def help(self) -> None:
        print("dbutils.fs: files, folders and mounts. See dbutils.fs.help().")
        print("dbutils.secrets: secret scopes. See dbutils.secrets.help().")
        print("dbutils.widgets: a notebook's parameters. See dbutils.widgets.help().")
        print("dbutils.notebook: runs other notebooks, and ends this one. See dbutils.notebook.help().")
        print("dbutils.jobs: values that pass between tasks. See dbutils.jobs.help().")
        print("dbutils.library: makes what %pip has installed count. See dbutils.library.help().")

    def spark_conf(self) -> dict[str, str]:
        """What `dbfs spark-conf` prints, for `SparkSession.builder.config(map=...)`."""
        return fitted(dict(self._transport.get("/api/dbfs/spark-conf")))
