"""What runs on a node: the interface of node programs, local costs, and the built-in methods.

Nothing here does I/O or knows of an engine. A program only yields requests.
"""

from agents.codec import Codec
from agents.cost import Composite, Cost
from agents.method import Assumption, Method, Problem
from agents.node import Node
from agents.payloads import Packed
from agents.requests import Heard, Message, Program
from agents.vectors import Vector

__all__ = [
    "Assumption",
    "Codec",
    "Composite",
    "Cost",
    "Heard",
    "Message",
    "Method",
    "Node",
    "Packed",
    "Problem",
    "Program",
    "Vector",
]
