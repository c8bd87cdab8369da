"""Audits a log of changes against its events, without running any allocator.

The engine only says which events are accepted. `auditor` and `pool_audit` pair each of those with
the next change of its pool in the `change_log`. A `Check` carries the change out on a model of its
own under the hard rules (`check_rules`, `check_time`), and its subclass adds what the pool's
allocator promises.

To add an allocator, write a `check_*` module and enter its class in `pool_audit.CHECKS`.
"""

from streamfair.analysis.verify.auditor import Report, verify
from streamfair.analysis.verify.change_log import Violation
from streamfair.analysis.verify.earlier_releases import Entry

__all__ = ["Entry", "Report", "Violation", "verify"]
