"""The table of ``compare``, and its form for print."""

import pandas as pd

_LEVELS = 0.05, 0.01, 0.001
_LEGEND = "* p < 0.05, ** p < 0.01, *** p < 0.001. Standard errors are in brackets."


def _written(value: float, term: str, statistic: str, pvalue: float) -> str:
    if pd.isna(value):
        return ""
    if statistic == "" and term != "R-squared":
        return f"{value:,.0f}" if term in ("Rows", "Parameters") else f"{value:,.1f}"
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
    if statistic == "std_error":
        return f"({text})"
    return text + "*" * sum(pvalue < level for level in _LEVELS)


class Comparison(pd.DataFrame):
    """What ``compare`` returns: a frame of numbers that prints as in a paper."""

    def formatted(self) -> pd.DataFrame:
        """Return it as text, with stars for p-values, for ``to_latex`` or a file."""
        rows = {}
        numbers = dict(zip(self.index, self.to_numpy(), strict=True))
        for (section, term, statistic), values in numbers.items():
            if statistic.endswith("pvalue"):
                continue
            name = "bend_pvalue" if section == "Curves" else "pvalue"
            pvalues = numbers.get((section, term, name), [1] * len(values))
            rows[section, term, statistic] = [
                _written(value, term, statistic, pvalue)
                for value, pvalue in zip(values, pvalues, strict=True)
            ]
        for name, by_model in self.attrs.items():
            rows["Notes", name, ""] = [by_model.get(model, "") for model in self]
        index = pd.MultiIndex.from_tuples(rows, names=self.index.names)
        return pd.DataFrame(list(rows.values()), index, self.columns)

    def __repr__(self) -> str:
        return f"{self.formatted().to_string()}\n{_LEGEND}"

    def _repr_html_(self) -> str:
        return f"{self.formatted().to_html()}<p>{_LEGEND.replace('<', '&lt;')}</p>"
