"""Runs stac-api-validator with its outside requests answered locally, and refuses any that are left.

The STAC 1.1 and GeoJSON schemas come from pystac's copies. Any other schema is taken to allow
everything, and its URL is printed.
"""

import io
import json
import socket
import urllib.request

import requests
from pystac.validation.local_validator import get_local_schema_cache
from stac_api_validator.__main__ import main

SCHEMAS = get_local_schema_cache()
getaddrinfo, send, open_url = socket.getaddrinfo, requests.Session.send, urllib.request.OpenerDirector.open


def is_local(url):
    return url.startswith("http://127.0.0.1:")


def schema_at(url):
    if url not in SCHEMAS:
        print(f"Not available offline: {url}")
    return json.dumps(SCHEMAS.get(url, {})).encode()


def loopback_only(host, *arguments, **options):
    if host != "127.0.0.1":
        raise socket.gaierror(f"{host} is not loopback")
    return getaddrinfo(host, *arguments, **options)


def send_locally(session, request, **options):
    if is_local(request.url):
        return send(session, request, **options)
    response = requests.Response()
    response.status_code, response.url, response.raw = 200, request.url, io.BytesIO(schema_at(request.url))
    return response


def open_locally(opener, request, *arguments, **options):
    url = getattr(request, "full_url", request)
    if is_local(url):
        return open_url(opener, request, *arguments, **options)
    return urllib.response.addinfourl(io.BytesIO(schema_at(url)), {}, url, 200)


if __name__ == "__main__":
    socket.getaddrinfo = loopback_only
    requests.Session.send = send_locally
    urllib.request.OpenerDirector.open = open_locally
    main()
