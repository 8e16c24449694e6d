"""Where a request comes from: which machine, and which site's page."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.parse import urlsplit

from .exchange import RefusedError, Request


def address_of(request: Request, proxies: Sequence[str]) -> str:
    """Each proxy appends its caller to X-Forwarded-For. What comes before may be made up."""
    address, hops = _parsed(request.peer), request.headers.get("X-Forwarded-For", "").split(",")
    while hops and any(address in ip_network(proxy) for proxy in proxies):
        try:
            address = _parsed(hops.pop().strip())
        except ValueError:
            break
    return str(address)


def _parsed(text: str) -> IPv4Address | IPv6Address:
    address = ip_address(text.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def is_encrypted(request: Request) -> bool:
    """Whether the browser uses TLS, if only as far as a proxy. A lie harms only the liar."""
    told = request.headers.get("X-Forwarded-Proto", ""), request.headers.get("Origin", "")
    return request.has_tls or any(text.lower().startswith("https") for text in told)


def names_this_machine(request: Request, host: str) -> bool:
    """A web site can point its own name at 127.0.0.1, and so have a browser read from here."""
    try:
        name = urlsplit(f"//{request.headers.get('Host') or 'localhost'}").hostname or ""
        return name in ("localhost", host.lower()) or bool(ip_address(name))
    except ValueError:
        return False


def refuse_other_sites(request: Request, *, has_token: bool) -> None:
    """Another site's page can add no header without a preflight, and none is ever granted."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        if site not in ("same-origin", "none"):
            raise RefusedError(403, "this request comes from another site's page")
    elif origin := headers.get("Origin"):  # browsers send only this one over plain HTTP
        hosts = headers.get("Host", ""), headers.get("X-Forwarded-Host", "").split(",")[0]
        if origin.lower().partition("://")[2] not in [host.lower() for host in hosts if host]:
            cause = "this request comes from another site's page, or a proxy has changed `Host`"
            raise RefusedError(403, cause)
    if not has_token and headers.get("X-Starclean") != "1":
        raise RefusedError(403, "a POST needs the header `X-Starclean: 1`, or a token")
