"""Webhooks: `delivery` follows the changes for each endpoint, and `posting` sends one."""
