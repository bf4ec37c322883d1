import { invalid } from '../../errors.ts'
import { bare, option, say } from '../../wording.ts'

export type SmtpPreset = 'gmail' | 'microsoft365' | 'ses'

/** What a provider needs, as defaults that the config may override. */
export interface Preset {
  readonly host: string
  readonly port: number
  readonly maxConnections?: number
  /** Whether the provider has no port with TLS from the first byte. */
  readonly startTlsOnly?: boolean
  /** Headers that the provider rewrites, which would break a signature that covers them. */
  readonly rewrittenHeaders?: readonly string[]
}

export function findPreset(name: unknown, region: unknown): Preset | undefined {
  if (name === 'ses') {
    if (typeof region !== 'string' || !/^[a-z]{2}(-[a-z]+)+-\d+$/.test(region)) {
      throw invalid(say`The 'ses' ${bare('preset')} needs a ${bare('region')}, such as 'eu-west-1'.`)
    }
    return { host: `email-smtp.${region}.amazonaws.com`, port: 465, rewrittenHeaders: ['Date', 'Message-ID'] }
  }
  if (region !== undefined)
    throw invalid(say`${bare('region')} goes only with ${option('preset', "preset: 'ses'", 'ses')}.`)
  if (name === 'gmail') return { host: 'smtp.gmail.com', port: 465 }
  if (name === 'microsoft365') return { host: 'smtp.office365.com', port: 587, maxConnections: 3, startTlsOnly: true }
  if (name === undefined) return undefined
  throw invalid(say`${bare('preset')} must be 'gmail', 'microsoft365' or 'ses'.`)
}
