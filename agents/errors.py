class ProgramError(Exception):
    """A node program broke a rule of this interface."""
