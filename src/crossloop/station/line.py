from crossloop.station.async_client import AsyncClient

Line = AsyncClient
