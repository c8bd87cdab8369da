"""The allocators that give each agent one unbroken block of items, in order of arrival."""
