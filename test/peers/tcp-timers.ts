// What Linux says of the TCP connections that a test has opened.
import { existsSync, readFileSync } from 'node:fs'

const TABLE = '/proc/net/tcp'
const ESTABLISHED = '01'
const KEEP_ALIVE_TIMER = '02'

/** For each open connection to a loopback `port`, whether its two ends have keep-alive on. `null` on other systems. */
export function keepAliveOf(port) {
  if (!existsSync(TABLE)) return null
  const address = `0100007F:${port.toString(16).toUpperCase().padStart(4, '0')}`
  const rows = readFileSync(TABLE, 'utf8')
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === ESTABLISHED)
  const ends = (column) =>
    rows.filter((fields) => fields[column] === address).map((fields) => fields[5].startsWith(KEEP_ALIVE_TIMER))
  return { servers: ends(1), clients: ends(2) }
}
