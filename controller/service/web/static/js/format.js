// Formats times and amounts. Times are in the car's time zone, not the phone's.

export const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
export const HOUR_S = 3600;
export const QUARTER_S = 900;
export const CLEAR_WITHOUT_DAY_S = 23 * HOUR_S;
export const LEAST_MONEY = 0.005;

const LOCALE = "en-GB";
let calendar, currency, now, kmPerPoint;

// Returns the zone in use, which is UTC if the browser does not know the car's.
export function adopt({ timezone, status, km_per_point }) {
  const parts = { weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  try {
    calendar = new Intl.DateTimeFormat(LOCALE, { ...parts, timeZone: timezone });
  } catch {
    timezone = "UTC";
    calendar = new Intl.DateTimeFormat(LOCALE, { ...parts, timeZone: timezone });
  }
  currency = status.currency;
  now = seconds(status.time);
  kmPerPoint = km_per_point;
  return timezone;
}

export const seconds = (text) => Date.parse(text) / 1000;
export const iso = (instant) => new Date(instant * 1000).toISOString();

export function local(instant) {
  const parts = calendar.formatToParts(instant * 1000);
  return Object.fromEntries(parts.map((part) => [part.type, part.value]));
}

export function clock(instant) {
  const { hour, minute } = local(instant);
  return `${hour}:${minute}`;
}

export const dayAndClock = (instant) => `${local(instant).weekday} ${clock(instant)}`;

// The coming week's days, today first.
export function weekFromToday() {
  const today = WEEKDAYS.indexOf(local(now).weekday);
  return [...WEEKDAYS.slice(today), ...WEEKDAYS.slice(0, today)];
}

// When the car's clock shows "HH:MM" on one of those days. A time that it skips gives the next one.
export function instantOf(weekday, time) {
  const pastQuarter = Number(time.slice(3)) % 15;
  const quarter = `${time.slice(0, 3)}${`${time.slice(3) - pastQuarter}`.padStart(2, "0")}`;
  let instant = Math.floor(now / QUARTER_S) * QUARTER_S;
  while (local(instant - QUARTER_S).weekday === local(now).weekday) instant -= QUARTER_S;
  while (local(instant).weekday !== weekday) instant += QUARTER_S;
  while (local(instant).weekday === weekday && clock(instant) < quarter) instant += QUARTER_S;
  return instant + pastQuarter * 60;
}

// Names the day only where the time alone is ambiguous, as the controller's own messages do.
export function spoken(instant) {
  return Math.abs(instant - now) < CLEAR_WITHOUT_DAY_S ? clock(instant) : dayAndClock(instant);
}

// Takes a day, "2026-01-05", or a month, "2026-01".
export function date(text) {
  const parts = text.length > 7 ? { day: "numeric" } : { year: "numeric" };
  return new Date(text).toLocaleDateString(LOCALE, { ...parts, month: "short", timeZone: "UTC" });
}

export function money(amount, digits = 2) {
  return (Number(amount.toFixed(digits)) + 0).toLocaleString(LOCALE, {
    style: "currency",
    currency,
    currencyDisplay: "narrowSymbol",
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
}

export const price = (perKwh) => `${money(perKwh, Math.abs(perKwh) < 1 ? 3 : 2)}/kWh`;
export const percent = (points) => `${Math.round(points)}\u00a0%`;
export const distance = (km) => `${Math.round(km)}\u00a0km`;
export const range = (soc) => distance(soc * kmPerPoint);
export const level = (soc) => `${percent(soc)} (${range(soc)})`;
// For the controller's sentences about the state of charge.
export const withRanges = (text) => text.replace(/(\d+(?:\.\d+)?) %/g, (_, soc) => level(Number(soc)));
export const power = (kw) => `${Number(Math.abs(kw).toFixed(1))}\u00a0kW`;
export const energy = (kwh) => `${Math.abs(kwh).toFixed(1)}\u00a0kWh`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function chance(share) {
  const points = share * 100;
  if (points < 0.1) return "under 0.1\u00a0%";
  return `${points.toFixed(points < 10 ? 1 : 0)}\u00a0%`;
}

export function caps({ max_kw, max_export_kw, scope }) {
  const site = scope === "site";
  const cap = (kw, what) => (kw ? `${what} up to ${power(kw)}` : `no ${what}`);
  return [
    max_kw !== undefined && cap(max_kw, site ? "import" : "charging"),
    max_export_kw !== undefined && cap(max_export_kw, "export"),
  ].filter(Boolean).join(", ") + (site ? " for the whole house" : "");
}
