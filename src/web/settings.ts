// What the workbench's server tells its page. Both sides import these types.

export type ToolId = 'mail' | 'tls' | 'http'

export interface Settings {
  /** How the workbench was started, up to its options. */
  command: string
  /** The bridge's allow list, without the local servers. */
  allow: readonly string[]
  /** Set only by `npm run web`, which starts local servers to try. */
  local?: LocalSettings | undefined
}

export interface LocalSettings {
  /** The PEM of the CAs that issued their certificates. */
  ca: string
  inboxPort: number
  examples: Record<ToolId, Example[]>
}

/** Ready-made values for a form. */
export interface Example {
  name: string
  /** Whether it is meant to end in an error. */
  refused?: boolean
  /** The value for each control, by its name. A checkbox takes `'on'` or `''`. */
  values: Record<string, string>
}
