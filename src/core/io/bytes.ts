/** No bytes. */
export const EMPTY: Uint8Array = /* @__PURE__ */ new Uint8Array(0)

const encoder = /* @__PURE__ */ new TextEncoder()
const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true })

/** The number of bytes in all of `parts`. */
export function lengthOf(parts: readonly Uint8Array[]): number {
  let length = 0
  for (const part of parts) length += part.length
  return length
}

/** Joins `parts` into a new array. */
export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(lengthOf(parts))
  let offset = 0
  for (const part of parts) {
    joined.set(part, offset)
    offset += part.length
  }
  return joined
}

/** Like `concat`, but a lone part is returned as it is. */
export function join(parts: readonly Uint8Array[]): Uint8Array {
  return parts.length === 1 && parts[0] ? parts[0] : concat(parts)
}

/** Compares public data. For secrets use `equalSecrets`. */
export function equal(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false
  return true
}

export function encodeUtf8(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text)
}

/** Malformed sequences become U+FFFD. */
export function decodeUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes)
}

/** One byte for each character. The caller has checked that none is above U+00FF. */
export function encodeLatin1(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length)
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index)
  return bytes
}

/** One character for each byte. TextDecoder's "latin1" is windows-1252, which is not that. */
export function decodeLatin1(bytes: Uint8Array): string {
  if (bytes.length <= 4096) return Reflect.apply(String.fromCharCode, null, bytes)
  let text = ''
  for (let offset = 0; offset < bytes.length; offset += 4096)
    text += decodeLatin1(bytes.subarray(offset, offset + 4096))
  return text
}

export function toHex(bytes: Uint8Array): string {
  let text = ''
  for (const byte of bytes) text += (byte < 16 ? '0' : '') + byte.toString(16)
  return text
}

export function toBase64(bytes: Uint8Array): string {
  return btoa(decodeLatin1(bytes))
}

/** Returns `undefined` for text that is not base64. White space is skipped. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> | undefined {
  try {
    return encodeLatin1(atob(text))
  } catch {
    return undefined
  }
}

/** Web APIs refuse views of shared memory, so those are copied. Any other view is returned as it is. */
export function unshared(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  return isUnshared(bytes) ? bytes : new Uint8Array(bytes)
}

function isUnshared(bytes: Uint8Array): bytes is Uint8Array<ArrayBuffer> {
  return bytes.buffer instanceof ArrayBuffer
}
