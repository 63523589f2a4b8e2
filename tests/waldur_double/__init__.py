"""A test double of the Waldur marketplace API.

Version 7 follows a recording of Waldur 7.0.7. Version 8 follows later upstream
source and waldur-api-client, and was never compared with a running server.
"""
