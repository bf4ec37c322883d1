// The parameters that extensions add to MAIL and RCPT.
import { Refusal } from './refusal.ts'
import type { EnvelopeParameters, Extension } from './settings.ts'

interface Rule {
  readonly verb: 'MAIL' | 'RCPT'
  readonly extension: Extension
  /** Left out for a parameter that takes no value. */
  readonly value?: RegExp
  /** The most characters in the value, if that is fewer than usual. */
  readonly longest?: number
}

/** RFC 3461 §4: printable ASCII, in which "+" and "=" are written as "+2B" and "+3D". */
const XTEXT = /^([!-*,-<>-~]|\+[\dA-F]{2})+$/
/** RFC 3461 §4.2: an address type and xtext. RFC 6533 §3 lets the type "utf-8" have any character. */
const ORIGINAL_RECIPIENT = /^([uU][tT][fF]-8;.+|[\w-]+;([!-*,-<>-~]|\+[\dA-F]{2})+)$/

/** No parameter needs more than ORCPT does (RFC 3461 §4.2). They are kept for each recipient, so they must be capped. */
const MAX_VALUE_LENGTH = 500

const RULES: Record<string, Rule> = {
  SIZE: { verb: 'MAIL', extension: 'SIZE', value: /^\d{1,20}$/ },
  BODY: { verb: 'MAIL', extension: '8BITMIME', value: /^(7BIT|8BITMIME)$/i },
  SMTPUTF8: { verb: 'MAIL', extension: 'SMTPUTF8' },
  AUTH: { verb: 'MAIL', extension: 'AUTH', value: XTEXT },
  RET: { verb: 'MAIL', extension: 'DSN', value: /^(FULL|HDRS)$/i },
  ENVID: { verb: 'MAIL', extension: 'DSN', value: XTEXT, longest: 100 },
  NOTIFY: { verb: 'RCPT', extension: 'DSN', value: /^(NEVER|(SUCCESS|FAILURE|DELAY)(,(SUCCESS|FAILURE|DELAY))*)$/i },
  ORCPT: { verb: 'RCPT', extension: 'DSN', value: ORIGINAL_RECIPIENT },
}

/** Refuses a parameter that is malformed, or that no offered extension defines (RFC 5321 §4.1.1.11). */
export function checkParameters(
  verb: Rule['verb'],
  parameters: EnvelopeParameters,
  offered: readonly Extension[],
): void {
  for (const [name, value] of Object.entries(parameters)) {
    const rule = RULES[name]
    if (rule?.verb !== verb || !offered.includes(rule.extension)) {
      throw new Refusal(`555 5.5.4 ${verb} has the parameter ${name}, which this server did not offer`)
    }
    const isValid = value === true ? !rule.value : rule.value?.test(value)
    if (!isValid) throw new Refusal(`501 5.5.4 The value of ${name} is not valid`)
    const { longest = MAX_VALUE_LENGTH } = rule
    if (String(value).length > longest) {
      throw new Refusal(`501 5.5.4 The value of ${name} is longer than ${longest} characters`)
    }
  }
}
