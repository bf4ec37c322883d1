// JSON that also carries bytes and dates, between the suite and its launcher.
import { fromBase64, toBase64 } from '../../src/core/io/bytes.ts'

export function stringify(value) {
  return JSON.stringify(value, function (key, plain) {
    const original = this[key]
    if (original instanceof Uint8Array) return { $bytes: toBase64(original) }
    if (original instanceof Date) return { $date: original.getTime() }
    if (original === undefined && Array.isArray(this)) return { $undefined: true }
    return typeof plain === 'bigint' ? String(plain) : plain
  })
}

export function parse(text) {
  return JSON.parse(text, (_, value) => {
    if (value?.$bytes !== undefined) return fromBase64(value.$bytes)
    if (value?.$date !== undefined) return new Date(value.$date)
    return value?.$undefined ? undefined : value
  })
}
