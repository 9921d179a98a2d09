from tests.support.web_server import serve

__all__ = ["serve"]
