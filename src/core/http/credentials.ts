const CREDENTIAL_NAME =
  /authorization|cookie|token|secret|passw|credential|signature|(api|access|private|subscription|functions)[-_]?key|(^|[-_])auth($|[-_])/i

/** Whether a header or query parameter of this name is taken for a credential. APIs have many names for theirs. */
export function isCredential(name: string): boolean {
  // This header of CORS only says "true".
  return CREDENTIAL_NAME.test(name) && name.toLowerCase() !== 'access-control-allow-credentials'
}
