class ProgramError(Exception):
    """A node program broke a rule of this interface."""


class Unsupported(ProgramError):
    """A program asks for what one program on arrays, for all nodes at once, cannot give."""

    def __init__(self, what: str) -> None:
        super().__init__(f"the array engine cannot model {what}; use --engine simpy")
        self.what = what
