"""The routes for notifications."""

from aiohttp import web

routes = web.RouteTableDef()
