/** A name and its value. */
export type Entry = readonly [name: string, value: string]

/** RFC 9113 §4.3.1: the dynamic table's size until a setting changes it. */
export const DEFAULT_TABLE_SIZE = 4096

/**
 * Returns the size that a field counts for in the table (RFC 7541 §4.1). HTTP/2 measures a list of fields in the same
 * way.
 */
export function sizeOf(name: string, value: string): number {
  return name.length + value.length + 32
}

/** RFC 7541 §2.3: the static table and one dynamic table, under one run of indices from 1. */
export class Table {
  /** The newest first. */
  readonly #entries: Entry[] = []
  #size = 0
  #maxSize = DEFAULT_TABLE_SIZE

  get maxSize(): number {
    return this.#maxSize
  }

  at(index: number): Entry | undefined {
    return index <= STATIC.length ? STATIC[index - 1] : this.#entries[index - STATIC.length - 1]
  }

  /** The index of an entry with this name, and with this value if one is given, or else 0. */
  find(name: string, value?: string): number {
    staticStarts ??= new Map(STATIC.map(([each], place) => [each, place] as const).reverse())
    for (let place = staticStarts.get(name) ?? STATIC.length; STATIC[place]?.[0] === name; place++) {
      if (value === undefined || STATIC[place]?.[1] === value) return place + 1
    }
    const place = this.#entries.findIndex((entry) => entry[0] === name && (value === undefined || entry[1] === value))
    return place < 0 ? 0 : STATIC.length + place + 1
  }

  /** Adds an entry, and evicts old ones to make room (§4.4). An entry that is larger than the table empties it. */
  add(name: string, value: string): void {
    this.#entries.unshift([name, value])
    this.#size += sizeOf(name, value)
    this.resize(this.#maxSize)
  }

  /** Sets a new limit, and evicts the oldest entries until the table fits (§4.3). */
  resize(maxSize: number): void {
    this.#maxSize = maxSize
    while (this.#size > maxSize) {
      const [name, value] = this.#entries.pop() ?? ['', '']
      this.#size -= sizeOf(name, value)
    }
  }
}

/** Where each name first comes in the static table. */
let staticStarts: Map<string, number> | undefined

/** The static table, whose entries have the indices 1 to 61 (RFC 7541 Appendix A). */
const STATIC: readonly Entry[] = [
  [':authority', ''],
  [':method', 'GET'],
  [':method', 'POST'],
  [':path', '/'],
  [':path', '/index.html'],
  [':scheme', 'http'],
  [':scheme', 'https'],
  [':status', '200'],
  [':status', '204'],
  [':status', '206'],
  [':status', '304'],
  [':status', '400'],
  [':status', '404'],
  [':status', '500'],
  ['accept-charset', ''],
  ['accept-encoding', 'gzip, deflate'],
  ['accept-language', ''],
  ['accept-ranges', ''],
  ['accept', ''],
  ['access-control-allow-origin', ''],
  ['age', ''],
  ['allow', ''],
  ['authorization', ''],
  ['cache-control', ''],
  ['content-disposition', ''],
  ['content-encoding', ''],
  ['content-language', ''],
  ['content-length', ''],
  ['content-location', ''],
  ['content-range', ''],
  ['content-type', ''],
  ['cookie', ''],
  ['date', ''],
  ['etag', ''],
  ['expect', ''],
  ['expires', ''],
  ['from', ''],
  ['host', ''],
  ['if-match', ''],
  ['if-modified-since', ''],
  ['if-none-match', ''],
  ['if-range', ''],
  ['if-unmodified-since', ''],
  ['last-modified', ''],
  ['link', ''],
  ['location', ''],
  ['max-forwards', ''],
  ['proxy-authenticate', ''],
  ['proxy-authorization', ''],
  ['range', ''],
  ['referer', ''],
  ['refresh', ''],
  ['retry-after', ''],
  ['server', ''],
  ['set-cookie', ''],
  ['strict-transport-security', ''],
  ['transfer-encoding', ''],
  ['user-agent', ''],
  ['vary', ''],
  ['via', ''],
  ['www-authenticate', ''],
]
