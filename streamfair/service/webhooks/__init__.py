"""Webhooks: `endpoints` reads the file, `delivery` follows the changes, and `posting` sends one."""
