"""The forms of what goes in and out: events, their rules and numbers, changes and rejections.

Nothing here knows a pool. An event that passes is well formed, and its pool may still reject it.
"""
