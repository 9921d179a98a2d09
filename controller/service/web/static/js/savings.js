// What has been saved, by day or by month.

import { fact, find, html, set, show } from "./dom.js";
import { LEAST_MONEY, date, money, percent } from "./format.js";

let latest;

export function showSavings(savings, house) {
  latest = [savings, house];
  const period = find("[name=period]:checked").value;
  const rows = savings[period];
  const solar = house?.solar_kwh > 0;
  show(
    find("#totals"),
    fact("This month", money(savings.this_month)),
    fact("In all", money(savings.in_all)),
    solar && fact("Solar, 30 days", shareText(house.solar_share)),
  );
  find("#solar-column").hidden = find("#solar-terms").hidden = !solar;
  find("#savings-history").hidden = find("#savings .choice").hidden = !rows.length;
  find("#no-savings").hidden = rows.length > 0;
  if (!rows.length) return;

  const ends = new Set([rows[0].date, rows.at(-1).date]);
  find("#savings-history figure").hidden = rows.every((row) => Math.abs(row.saved) < LEAST_MONEY);
  set(find("#savings-history figure"), { "--count": rows.length });
  show(find("#bars"), bars(rows));
  show(find("#bars-span"), [...ends].map((end) => html("span", {}, date(end))));
  show(find("#savings-history tbody"), rows.map((row) => tableRow(row, solar)).reverse());
  find("#export").href = `api/savings-by-${period}.csv`;
}

function bars(rows) {
  const amounts = rows.map((row) => row.saved);
  const low = Math.min(0, ...amounts);
  const share = (amount) => `${(100 * amount) / (Math.max(0, ...amounts) - low || 1)}%`;
  return rows.map(({ date: when, saved }) => {
    const bar = html("i", {
      class: saved < 0 ? "loss" : "gain",
      "--from": share(Math.min(saved, 0) - low),
      "--size": share(Math.abs(saved)),
    });
    return html("div", { title: `${date(when)}: ${money(saved)}` }, bar);
  });
}

const shareText = (share) => (share === null ? "–" : percent(100 * share));

function tableRow(row, solar) {
  const shares = solar ? [shareText(row.solar_share)] : [];
  const cells = [row.kwh.toFixed(1), ...shares, money(row.cost), money(row.twin_cost), money(row.saved)];
  return html("tr", {}, html("th", { scope: "row" }, date(row.date)), cells.map((cell) => html("td", {}, cell)));
}

find("#savings").addEventListener("change", () => showSavings(...latest));
