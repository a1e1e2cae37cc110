"""The JSON API under /api/v1. Its OpenAPI description is made from the routes and their shapes."""
