"""highspy, whose first `Highs()` in a process would log a banner before any option could stop it."""

import highspy

__all__ = ["highspy"]


class _Muted(highspy.Highs):
    def enableCallbacks(self) -> None:
        self.setOptionValue("log_to_console", False)
        super().enableCallbacks()


_Muted()
