"""Webhooks and notifications. Both are hooks, and share one stored queue and one courier."""
