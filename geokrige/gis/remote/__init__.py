"""Layers on servers: PostgreSQL's tables, and files behind http, https and s3."""
