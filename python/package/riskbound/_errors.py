"""The exceptions and the warning. Their messages are those of the command line."""


class Error(Exception):
    """The base of every exception that riskbound raises."""


class InputError(Error, ValueError):
    """A model, a table, a policy file or a setting is wrong, missing or past a limit."""


class InfeasibleError(InputError):
    """No decision satisfies the constraints in every scenario."""


class UnboundedError(InputError):
    """The objective can be improved without limit."""


class OutputError(Error, OSError):
    """A file could not be written."""


class NumericalError(Error, ArithmeticError):
    """A stage problem could not be solved in floating point."""


class ClusterError(Error, RuntimeError):
    """Another rank has failed."""


class InternalError(Error, RuntimeError):
    """A fault in riskbound itself."""


class ModelWarning(UserWarning):
    """Something had to be assumed or ignored. The command line prints these as notes."""
