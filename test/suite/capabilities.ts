// Every difference between runtimes that the suite may depend on. Tests read it as `here.can`.
const full = { defaultTransport: true, listen: true, unixSockets: true, platformTls: true, brotli: true }

export const capabilityTable = {
  node20: full,
  node24: full,
  deno: full,
  bun: full,
  workerd: { ...full, listen: false, unixSockets: false, brotli: false },
  chromium: { defaultTransport: false, listen: false, unixSockets: false, platformTls: false, brotli: false },
}
