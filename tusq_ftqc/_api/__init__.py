"""`Circuit`, where every use of the library begins. It is built up in three layers: editing, analysis, compiling."""

from tusq_ftqc._api.circuit import Circuit

__all__ = ["Circuit"]
