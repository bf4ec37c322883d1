import { isObject } from './checks.ts'

/** No valid message nests deeper than this. It also ends the walk through one that refers to itself. */
const DEEPEST = 12

/**
 * Copies a message's fields, so that it can be composed later whatever its caller does to them meanwhile. Strings,
 * bytes and Blobs are shared. Returns `undefined` if it holds anything that has to be read now, such as a stream, a Map
 * or an instance of a class.
 */
export function plainCopy<T>(message: T): T | undefined {
  let plain = true
  function copy(value: unknown, depth: number): unknown {
    if (!plain || !isObject(value)) return value
    if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer || value instanceof Blob) return value
    if (value instanceof Date) return new Date(value)
    plain = depth < DEEPEST && (Array.isArray(value) || isLiteral(value))
    if (Array.isArray(value)) return value.map((item) => copy(item, depth + 1))
    const fields = { ...value }
    for (const name in fields) fields[name] = copy(fields[name], depth + 1)
    return fields
  }
  const copied = copy(message, 0)
  return plain ? (copied as T) : undefined
}

/** Whether spreading `value` loses nothing of it, and it has no symbol such as makes it iterable. */
function isLiteral(value: object): boolean {
  return (
    Object.getPrototypeOf(value) === Object.prototype && Reflect.ownKeys(value).length === Object.keys(value).length
  )
}
