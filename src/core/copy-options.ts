/** These options hold an object that the caller goes on using, even when it is a plain one such as `{ get, set }`. */
const SHARED = ['transport', 'sessions', 'store', 'signal', 'logger']

/**
 * Copies options deeply: lists, nested objects, bytes, URLs, dates and headers. Functions and objects with behaviour of
 * their own, such as a TrustStore or a CryptoKey, are shared, as are the options named in `SHARED` and in `alsoShared`.
 *
 * Call it before the first `await`, in every function that keeps options or reads them later. Otherwise a caller who
 * reuses the object for a second customer changes the first one's settings.
 */
export function copyOptions<T>(options: T, alsoShared: readonly string[] = []): T {
  const copies = new Map<object, unknown>()

  function copy(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value
    if (copies.has(value)) return copies.get(value)
    if (Array.isArray(value)) return copyList(value)
    return isRecord(value) ? copyRecord(value) : copyBuiltIn(value)
  }

  function copyList(list: readonly unknown[]): unknown[] {
    const result: unknown[] = []
    copies.set(list, result)
    for (const item of list) result.push(copy(item))
    return result
  }

  /** A hidden property stays hidden, so that the check of names sees the copy as it would see the original. */
  function copyRecord(record: object): object {
    const result: object = Object.create(Object.getPrototypeOf(record))
    copies.set(record, result)
    for (const name of Reflect.ownKeys(record)) {
      const given: unknown = Reflect.get(record, name)
      const shared = typeof name !== 'string' || SHARED.includes(name) || alsoShared.includes(name)
      const enumerable = Object.prototype.propertyIsEnumerable.call(record, name)
      const value = shared ? given : copy(given)
      Object.defineProperty(result, name, { value, enumerable, writable: true, configurable: true })
    }
    return result
  }

  return copy(options) as T
}

/** Whether `value` only holds data: it is a plain object, or an instance of a class that has nothing but fields. */
function isRecord(value: object): boolean {
  if (tagOf(value) !== 'Object') return false
  for (let parent = Object.getPrototypeOf(value); parent; parent = Object.getPrototypeOf(parent)) {
    // The last one is Object.prototype, which may be another realm's, as under Jest.
    if (Object.getPrototypeOf(parent) === null) break
    if (Reflect.ownKeys(parent).some((name) => name !== 'constructor')) return false
  }
  return true
}

function copyBuiltIn(value: object): unknown {
  // A Buffer's own `slice` shares its memory. This one copies, and keeps the class.
  if (tagOf(value) === 'Uint8Array') return Uint8Array.prototype.slice.call(value)
  if (tagOf(value) === 'ArrayBuffer') return ArrayBuffer.prototype.slice.call(value)
  if (value instanceof URL) return new URL(value)
  if (value instanceof Date) return new Date(value)
  return value instanceof Headers ? new Headers(value) : value
}

function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}
