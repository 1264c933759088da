"""A served home with an account and a token for each role."""

from typing import get_args

import httpx

from monitor.engine.actor import TokenRole, UserRole
from testbed.server import Server

PASSWORD = "correct horse battery"


class GuardedServer(Server):
    def __enter__(self):
        super().__enter__()
        for role in get_args(UserRole):
            self.add_user(role, role)
        self.tokens = {role: self.add_token(role, role) for role in get_args(TokenRole)}
        return self

    def administer(self, path, **fields):
        response = self.http.post(f"/api/v1/access/{path}", json=fields, headers=self.as_owner())
        assert response.is_success, response.text
        return response

    def add_user(self, name, role):
        self.administer("users", name=name, role=role, password=PASSWORD)

    def add_token(self, name, role):
        """The headers that carry it."""
        return {"authorization": f"Bearer {self.administer('tokens', name=name, role=role).json()['token']}"}

    def sign_in(self, name, password=PASSWORD, **more) -> httpx.Response:
        response = self.http.post("/sign-in", data={"name": name, "password": password}, **more)
        self.http.cookies.clear()
        return response

    def cookie(self, name):
        """The headers of a browser that has signed in."""
        return {"cookie": self.sign_in(name).headers["set-cookie"].partition(";")[0]}

    def status(self, headers):
        return self.http.get("/api/v1/status", headers=headers)

    def actions(self, subject):
        listed = self.http.get("/api/v1/actions", params={"subject": subject}, headers=self.as_owner()).json()
        return [(one["by"], one["action"], one["note"]) for one in reversed(listed)]
