"""Hosts and routers, played by network namespaces. No traffic can leave them."""

import contextlib
import os
import subprocess

import pytest

from tests.support.processes import needs

_AS_ROOT = [] if os.geteuid() == 0 else ["--user"]


class Host:
    """One namespace. `prefix` runs a command in it."""

    def __init__(self, stack, parent=None):
        unshare = needs("unshare", package="util-linux")
        outside = parent.prefix if parent else []
        command = [*outside, unshare, "--net", *["--map-root-user"] * bool(_AS_ROOT and not parent)]
        holder = subprocess.Popen(
            [*command, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        stack.callback(holder.communicate)
        if not holder.stdout.readline():
            pytest.skip(
                "needs leave to make network namespaces: sudo sysctl kernel.unprivileged_userns_clone=1"
            )
        self.pid = holder.pid
        self.prefix = ["nsenter", "--target", str(self.pid), "--net", *_AS_ROOT, "--preserve-credentials"]
        self.ip("link set lo up")

    def run(self, *command, text=None):
        return subprocess.run(
            [*self.prefix, *command], input=text, text=True, check=True, stdout=subprocess.PIPE
        ).stdout

    def ip(self, *commands):
        self.run(needs("ip", package="iproute2"), "-batch", "-", text="\n".join(commands))

    def sysctl(self, key, value):
        self.run("sh", "-c", f"echo {value} > /proc/sys/net/{key}")

    def nft(self, script):
        return self.run(needs("nft", package="nftables"), "-f", "-", text=script)

    def filter(self, *rules, hook="input"):
        """Replace this hook's rules, at one stroke."""
        self.nft(
            f"add table inet {hook}s\ndelete table inet {hook}s\n"
            f"table inet {hook}s {{ chain rules {{ type filter hook {hook} priority 0;\n"
            + "\n".join(rules)
            + "\n}; }\n"
        )

    def masquerade(self, interface, ports="40000-40999"):
        """Be a NAT router. Its mappings last until its address on that interface is taken away."""
        self.sysctl("ipv4/ip_forward", 1)
        self.nft(
            "add table ip nat\ndelete table ip nat\n"
            "table ip nat { chain out { type nat hook postrouting priority 100;\n"
            f'oifname "{interface}" meta l4proto udp masquerade to :{ports}\n}}; }}\n'
        )


def wire(near, far, net=0, name="wire"):
    """Join two hosts, at 10.77.NET.1 and .2, and fd77:NET::1 and ::2."""
    near.ip(f"link add {name} type veth peer name {name} netns {far.pid}")
    for number, host in enumerate((near, far), start=1):
        host.ip(
            f"address add 10.77.{net}.{number}/24 dev {name}",
            f"address add fd77:{net}::{number}/64 dev {name} nodad",
            f"link set {name} up",
        )


@contextlib.contextmanager
def hosts_in_a_row(count=2):
    """Each is wired to the next, on networks 0, 1 and so on. The second wire is named `onward`."""
    with contextlib.ExitStack() as stack:
        row = [Host(stack)]
        for net in range(count - 1):
            row.append(Host(stack, row[0]))
            wire(row[-2], row[-1], net, "onward" if net else "wire")
        yield row


def loss(share, match="meta l4proto udp"):
    """A rule that drops each packet independently."""
    return f"{match} numgen random mod 1000 lt {round(1000 * share)} drop"
