import { invalid } from '../../errors.ts'
import { decodeLatin1, encodeLatin1, encodeUtf8, fromBase64 } from '../../io/bytes.ts'

/** What a data: URL holds. `type` is its media type with the parameters, or `undefined` if it names none. */
export interface DataUrl {
  readonly type: string | undefined
  readonly bytes: Uint8Array
}

/** Decodes a data: URL (RFC 2397 §3), or returns `undefined` for other text. `what` names it in errors. */
export function readDataUrl(text: string, what: string): DataUrl | undefined {
  const start = /^data:([\w.+-]+\/[\w.+-]+)?(;[^,\r\n]{0,998})?,/i.exec(text)
  if (!start) return undefined
  const [prefix, type, rest = ''] = start
  const parameters = rest.split(';').map((parameter) => parameter.trim())
  let data = text.slice(prefix.length)
  const base64 = parameters.at(-1)?.toLowerCase() === 'base64'
  if (!base64) data = decodeLatin1(encodeUtf8(data))
  data = data.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
  const bytes = base64 ? fromBase64(data.replaceAll('-', '+').replaceAll('_', '/')) : encodeLatin1(data)
  if (!bytes) throw invalid(`The data: URL of ${what} is not valid base64.`)
  const charset = parameters.filter((parameter) => /^charset=[\w.:-]+$/i.test(parameter))
  return { type: type && [type, ...charset].join('; '), bytes }
}
