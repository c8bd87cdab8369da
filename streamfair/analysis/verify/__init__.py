"""Audits a log of changes against its events, without running any allocator.

The engine only says which events are accepted. `auditor` and `pools` pair each of those with the
next change of its pool in the `log`. The `referee` keeps a model of its own, carries the change out
on it under the hard rules (`handovers`), and then checks the allocator's promise: `held` for EF1,
`passing` for `rota`, and `judged` for the rest.
"""

from streamfair.analysis.verify.auditor import Entry, Report, verify
from streamfair.analysis.verify.log import Violation

__all__ = ["Entry", "Report", "Violation", "verify"]
