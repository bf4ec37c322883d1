// Ways to write a message and read it back.
import PostalMime from 'postal-mime'
import { concat } from '../../../src/core/io/bytes.ts'
import { compose } from '../../../src/mime.ts'
import { text } from '../data.ts'
import { expect } from '../harness.ts'

export const base = { from: 'shop@example.com', to: 'ada@example.org' }

export async function chunksOf(source) {
  const chunks = []
  for (let chunk = await source.read(); chunk; chunk = await source.read()) chunks.push(chunk)
  return chunks
}

export async function composed(message, options?) {
  const reader = compose(message, options).getReader()
  return concat(await chunksOf({ read: async () => (await reader.read()).value }))
}

/** The text of a message that has these fields beside `base`. */
export const written = async (fields, options?) => text(await composed({ ...base, ...fields }, options))

export const parsed = (raw) => PostalMime.parse(raw, { rfc822Attachments: true })

/** Each field of this name, in any part, with its folds. */
export const fieldsNamed = (raw, name) => raw.match(new RegExp(`^${name}:.*(\\r\\n[ \\t].*)*`, 'gim')) ?? []

export const valuesOf = (raw, name) =>
  fieldsNamed(raw, name).map((field) => field.slice(name.length + 2).replaceAll('\r\n', ''))

export const typesOf = (raw) => valuesOf(raw, 'Content-Type').map((value) => value.split(';')[0])

/** RFC 5322 §2.1.1 and §2.3. */
export function expectWellFormed(raw) {
  const lines = raw.split('\r\n')
  expect(lines.pop(), 'what follows the last CRLF').toBe('')
  expect(lines.filter((line) => /[\r\n\0]/.test(line) || new TextEncoder().encode(line).length > 998)).toEqual([])
}

/** A web stream of these chunks, which counts its reads and knows if it was cancelled. An Error fails it there. */
export function streamOf(...chunks) {
  const state = { reads: 0, cancelled: false }
  const pull = async (controller) => {
    const chunk = await chunks[state.reads++]
    if (chunk instanceof Error) controller.error(chunk)
    else if (chunk === undefined) controller.close()
    else controller.enqueue(chunk)
  }
  const cancel = () => {
    state.cancelled = true
  }
  return Object.assign(new ReadableStream({ pull, cancel }, { highWaterMark: 0 }), { state })
}

export const never = () => new Promise(() => {})
