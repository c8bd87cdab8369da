"""A `rota` pool as people read it: what each agent has received, against what it is due."""

from collections.abc import Iterator, Sequence

from streamfair.allocators.reporting import AgentRow, Bar, Explained, Page, Report
from streamfair.allocators.rota.accounts import Account, Accounts
from streamfair.board.view import PoolView
from streamfair.words import counted


class RotaReport(Report):
    item_noun = "open item"

    def __init__(self, view: PoolView) -> None:
        super().__init__(view)
        assert isinstance(self.board.books, Accounts)
        self._accounts = self.board.books

    def value(self, seat: int) -> int:
        return sum(map(self.view.size, self.view.bundles[seat]))

    def explain_agent(self, seat: int) -> Explained:
        view, own, present = self.view, self._accounts.by_seat[seat], self._accounts.present()
        received, due = sum(one.received for one in present), sum(one.due for one in present)
        fields = {
            "share": own.received / received if received else None,
            "fair_share": own.due / due if due else view.weights[seat] / sum(view.weights),
            "open": len(view.bundles[seat]),
            "given": own.count,
            **self._figures(own),
            "behind": view.scale.text(own.due - own.received),
        }
        sentences = [self._balance(own)]
        if (paused := view.agent_rules[seat].paused) or view.is_full(seat):
            sentences.append(
                f"While it is {'paused' if paused else 'full'}, nothing more becomes due to it."
            )
        return Explained(fields, sentences)

    def page(self, seats: Sequence[int]) -> Page:
        note = "All that each agent has been given. The mark is its due."
        return Page("Received and due", note, shows_empty_queue=True, fields={"accounts": True})

    def rows(self, seats: Sequence[int]) -> list[AgentRow]:
        return [self._row(seat) for seat in seats]

    def amounts(self) -> dict[str, list[int]]:
        present = self._accounts.present()
        return {"received": [one.received for one in present], "due": [one.due for one in present]}

    def summary(self) -> Iterator[str]:
        yield self.total("total size received", self.amounts()["received"])

    def verdict(self) -> str:
        gap = max((abs(one.due - one.received) for one in self._accounts.present()), default=0)
        largest = f"the largest item is {self.rounded(self._accounts.largest)}"
        return f"nobody is more than {self.rounded(gap)} from their due share; {largest}"

    def _figures(self, account: Account) -> dict[str, str]:
        text = self.view.scale.text
        return {"received": text(account.received), "due": text(account.due)}

    def _balance(self, account: Account) -> str:
        behind = account.due - account.received
        direction = "behind" if behind > 0 else "ahead"
        balance = f"{self.rounded(abs(behind))} {direction}" if behind else "level"
        given = counted(account.count, "item")
        if account.received != account.count * self.view.scale.one:
            given += f" with a total size of {self.rounded(account.received)}"
        due = self.rounded(account.due)
        return f"In all it has received {given}. It is due {due}, so it is {balance}."

    def _row(self, seat: int) -> AgentRow:
        view, account = self.view, self._accounts.by_seat[seat]
        received, due, capacity = account.received, account.due, view.agent_rules[seat].capacity
        text = f"{self.brief(received)} of {self.brief(due)} due"
        bar = Bar(received / view.scale.one, due / view.scale.one, text)
        limit = "" if capacity is None else f" of {capacity:,}"
        caption = f"{len(view.bundles[seat]):,}{limit} open"
        return AgentRow(seat, received - due, self._figures(account), [bar], caption)
