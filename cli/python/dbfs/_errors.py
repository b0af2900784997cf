class ExecutionError(Exception):
    """A call failed. `error_code` is spelled as Databricks' REST API does, such as RESOURCE_DOES_NOT_EXIST."""

    def __init__(self, message: str, error_code: str = "INVALID_PARAMETER_VALUE") -> None:
        super().__init__(message)
        self.error_code = error_code


class PathNotFoundError(ExecutionError, FileNotFoundError):
    """Notebooks tell whether a path exists by looking for the Java exception's name in the message."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "RESOURCE_DOES_NOT_EXIST")

    def __str__(self) -> str:
        return f"java.io.FileNotFoundException: {self.args[0]}"
