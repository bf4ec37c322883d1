// `anywire tls --suites`: one handshake for each cipher suite.
import { cipherSuites, type TlsVersion } from '../../tls.ts'
import type { Outcome } from '../command.ts'
import { describeFailure } from '../failure.ts'
import { Progress } from '../progress.ts'
import { columns, paint } from '../terminal.ts'
import { inParallel, type Probe, type ProbeSettings, probe, type Target } from './probe.ts'

/** The errors with which a server refuses a ClientHello. Anything else, such as a timeout, says nothing about the suite. */
const REFUSALS = ['TLS_ALERT', 'TLS_PROTOCOL', 'TLS_TRUNCATED', 'CLOSED']

export async function trySuites(target: Target, settings: ProbeSettings, concurrency = 4): Promise<Outcome> {
  const offer = (names: readonly string[]): Promise<Probe> =>
    probe(target, { ...settings, tls: { ...settings.tls, cipherSuites: names } })
  const names = cipherSuites.all.filter((name) => settings.tls.versions?.includes(versionOf(name)) ?? true)
  // A server that is down, or that takes none of them, need not be asked twenty times.
  const overall = await offer(names)
  if (!overall.findings.cipherSuite) return { error: overall.error }

  const suites: { name: string; version: TlsVersion; legacy: boolean; accepted: boolean | undefined }[] = []
  const errors = new Map<string, unknown>()
  const progress = new Progress(names.length, (done) => `${done} of ${names.length} suites`, !settings.verbose)
  await inParallel(names, concurrency, async (name, index) => {
    const { findings, error } = await offer([name])
    // A refused certificate comes after the server has chosen the suite.
    const chosen = findings.cipherSuite === name && findings.peerCertificates.length > 0
    const accepted = chosen || (error && REFUSALS.includes(error.code) ? false : undefined)
    if (accepted === undefined) errors.set(name, error)
    suites[index] = { name, version: versionOf(name), legacy: cipherSuites.legacy.includes(name), accepted }
    progress.advance(1)
  }).finally(() => progress.clear())

  const rows = suites.map(({ name, version, legacy, accepted }) => {
    if (accepted) return [version, name, legacy ? paint('yellow', 'accepted (legacy)') : paint('green', 'accepted')]
    if (accepted === false) return [version, name, paint('dim', 'refused')]
    return [version, name, paint('red', `unknown: ${describeFailure(errors.get(name)).code}`)]
  })
  const [unanswered] = errors.values()
  return { text: columns(rows), json: { ...target, suites }, error: overall.error ?? unanswered }
}

/** The names of TLS 1.2 suites begin with their key exchange. */
function versionOf(suite: string): TlsVersion {
  return suite.includes('_WITH_') ? '1.2' : '1.3'
}
