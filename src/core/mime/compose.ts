import { copyOptions } from '../copy-options.ts'
import { ignore } from '../errors.ts'
import { checkWaitOptions, type WaitOptions } from '../io/deadline.ts'
import { handled } from '../io/waiting.ts'
import { checkBoolean, checkOptionNames, namesOf } from '../options.ts'
import { loadDkim } from './dkim.ts'
import type { DkimOptions, Message } from './message.ts'
import { prepareDraft } from './prepare.ts'

export interface ComposeOptions extends WaitOptions {
  /** Signs the message, once for each entry. */
  dkim?: DkimOptions | readonly DkimOptions[] | undefined
  /** Lets text go as 8-bit data, which is smaller. By default it is encoded as ASCII. */
  eightBit?: boolean | undefined
  /** Writes the Bcc header, for a draft or for an API that takes the recipients from the headers. */
  keepBcc?: boolean | undefined
  /** Milliseconds to wait for each chunk of one of the message's streams. The default is five minutes. */
  timeout?: number | undefined
}

const OPTION_NAMES = /* @__PURE__ */ namesOf<ComposeOptions>({
  dkim: true,
  eightBit: true,
  keepBcc: true,
  signal: true,
  timeout: true,
})

/**
 * Returns the RFC 5322 bytes of a message. Attachments are read only as fast as the result is. If the message is not valid, the
 * stream fails before its first byte. Cancelling it releases the message's own streams.
 */
export function compose(message: Message, options: ComposeOptions = {}): ReadableStream<Uint8Array> {
  checkOptionNames(options, OPTION_NAMES, 'compose options')
  checkWaitOptions(options)
  const eightBit = checkBoolean(options.eightBit ?? false, 'eightBit')
  const keepBcc = checkBoolean(options.keepBcc ?? false, 'keepBcc')
  const cancelled = new AbortController()
  const signal = options.signal ? AbortSignal.any([options.signal, cancelled.signal]) : cancelled.signal
  const dkim = handled(loadDkim(copyOptions(options.dkim ?? [])))
  const draft = prepareDraft(message, { dkim, keepBcc, signal, timeout: options.timeout })
  const rendered = handled(draft.then((ready) => ready.render({ eightBit })))
  return new ReadableStream(
    {
      async pull(controller) {
        const chunk = await (await rendered).content.read()
        if (chunk) controller.enqueue(chunk)
        else controller.close()
      },
      cancel(reason) {
        cancelled.abort(reason)
        return draft.then((ready) => ready.cancel(), ignore)
      },
    },
    { highWaterMark: 0 },
  )
}
