"""Downloads go the way that QGIS's and pip's do, and when they fail, the true cause is named."""

from __future__ import annotations

import ast
import os
import re
from contextlib import suppress
from typing import Iterable, Sequence
from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtNetwork import QNetworkProxy, QNetworkProxyFactory, QNetworkProxyQuery

_PIP_SECTIONS = ("global", "install", ":env:")
"""From the weakest to the strongest."""
_USUAL_INDEX = "https://pypi.org/simple/"
_PROXY_SETTINGS = "the proxy in Settings > Options > Network"
_CAUSES = (
    (r"no space left|not enough space|disk quota", "The disk is full. Free 1.5 GB on it."),
    (
        r"proxy auth",
        f"The proxy wants a name and a password. Give them with {_PROXY_SETTINGS}.",
    ),
    (
        r"certificate[ _]verify|invalid peer certificate|self.signed certificate|unknownissuer",
        "The download's certificate is not trusted, as happens behind a company's firewall. Ask for its certificate "
        "file, and name that as cert in pip's settings.",
    ),
    (r"proxyerror|tunnel error|socks support", f"The proxy cannot be used. Check {_PROXY_SETTINGS}."),
    (
        r"dns error|name resolution|getaddrinfo|name or service not known|nodename nor servname|connection refused|"
        r"network is unreachable|failed to establish|timed out|error sending request|http status server error",
        f"The download cannot be reached. Check the internet connection, and {_PROXY_SETTINGS}.",
    ),
)


def cause_beyond_python(output: Iterable[str]) -> str | None:
    """What went wrong, if it is something that another Python would meet too."""
    text = "\n".join(output).lower()
    return next((sentence for pattern, sentence in _CAUSES if re.search(pattern, text)), None)


def qgis_proxy() -> dict[str, str]:
    """As environment variables. Where QGIS follows the system's proxy there are none."""
    manager = QgsNetworkAccessManager.instance()
    return proxy_variables(manager.fallbackProxy(), manager.noProxyList())


def system_proxy(index: str | None) -> dict[str, str]:
    """For pip's index. Qt follows a PAC script, which pip and uv cannot; but they read the variables themselves."""
    if any(name.lower() in ("https_proxy", "all_proxy") for name in os.environ):
        return {}
    proxies = QNetworkProxyFactory.systemProxyForQuery(QNetworkProxyQuery(QUrl(index or _USUAL_INDEX)))
    return proxy_variables(proxies[0], ()) if proxies else {}


def broken_extra_index(output: Iterable[str], extra_indexes: str) -> str | None:
    """Of these, one that uv could not ask. pip would pass over it."""
    failures = "\n".join(line for line in output if "failed to fetch" in line.lower())
    plain = (re.sub(r"//[^/]*@", "//", address).rstrip("/") for address in extra_indexes.split())
    return next((address for address in plain if address in re.sub(r"//[^/]*@", "//", failures)), None)


def proxy_variables(proxy: QNetworkProxy, excluded: Sequence[str]) -> dict[str, str]:
    kinds = QNetworkProxy.ProxyType
    if proxy.type() in (kinds.DefaultProxy, kinds.NoProxy) or not proxy.hostName():
        return {}
    scheme = "socks5h" if proxy.type() == kinds.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    port = f":{proxy.port()}" if proxy.port() else ""
    variables = _through(f"{scheme}://{login}{proxy.hostName().rpartition('://')[2]}{port}")
    # QGIS lists the beginnings of addresses, and these programs take hosts.
    if hosts := ",".join(
        urlsplit(address if "//" in address else f"//{address}").hostname or "" for address in excluded if address
    ):
        variables.update(NO_PROXY=hosts, no_proxy=hosts)
    return variables


def pip_settings(listing: Iterable[str]) -> dict[str, str]:
    """From the lines of `pip config list`."""
    matches = [match for line in listing if (match := re.fullmatch(r"([\w:]+)\.([\w-]+)=(.*)", line))]
    settings = {}
    for match in [match for section in _PIP_SECTIONS for match in matches if match[1] == section]:
        with suppress(ValueError, SyntaxError):
            settings[match[2]] = str(ast.literal_eval(match[3]))
    return settings


def uv_variables(pip: dict[str, str]) -> dict[str, str]:
    """uv does not read pip's settings, which are where a company names its mirror and its certificate."""
    # pip passes over a folder that is not there, and uv stops at it.
    links = [link for link in pip.get("find-links", "").split() if "://" in link or os.path.exists(link)]
    variables = {
        "UV_DEFAULT_INDEX": pip.get("index-url", ""),
        "UV_INDEX": " ".join(pip.get("extra-index-url", "").split()),
        "UV_FIND_LINKS": ",".join(links),
        "UV_INSECURE_HOST": " ".join(pip.get("trusted-host", "").split()),
        "UV_HTTP_TIMEOUT": pip.get("timeout", pip.get("default-timeout", "")).partition(".")[0],
        "SSL_CERT_FILE": pip.get("cert", ""),
        "SSL_CLIENT_CERT": pip.get("client-cert", ""),
        # Like pip, it is to look in every index for a version, and to trust the system's certificates.
        "UV_INDEX_STRATEGY": "unsafe-first-match",
        "UV_SYSTEM_CERTS": "1",
        **(_through(pip["proxy"]) if pip.get("proxy") else {}),
    }
    return {name: value for name, value in variables.items() if value}


def _through(proxy: str) -> dict[str, str]:
    return dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"), proxy)
