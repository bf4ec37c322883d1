/** A mail provider whose token endpoint and scopes `oauthToken` knows. */
export type OAuthProvider = 'microsoft365' | 'gmail'

/** The three ways to ask for a token: RFC 6749 §4.4, RFC 6749 §6 and RFC 7523 §2.1. */
export type Grant = 'clientCredentials' | 'refreshToken' | 'serviceAccount'

export interface Provider {
  /** `{tenant}` stands for the option of that name. */
  readonly tokenUrl: string
  /** The grants that the provider has, each with the scope that allows SMTP. */
  readonly scopes: { readonly [Name in Grant]?: string | undefined }
  /** Says which options to give, to somebody who chose a grant that the provider lacks. */
  readonly needs: string
}

export const GMAIL_SCOPE = 'https://mail.google.com/'

export const PROVIDERS: Readonly<Record<OAuthProvider, Provider>> = {
  // From Microsoft's "Authenticate an IMAP, POP or SMTP connection using OAuth". Without offline_access, the answer has
  // no new refresh token.
  microsoft365: {
    tokenUrl: 'https://login.microsoftonline.com/{tenant}/oauth2/v2.0/token',
    scopes: {
      clientCredentials: 'https://outlook.office365.com/.default',
      refreshToken: 'https://outlook.office.com/SMTP.Send offline_access',
    },
    needs: 'a client secret, a certificate or a refresh token',
  },
  // From Google's "Using OAuth 2.0 for Server to Server Applications". A refresh token keeps the scope that its user
  // granted.
  gmail: {
    tokenUrl: 'https://oauth2.googleapis.com/token',
    scopes: { refreshToken: undefined, serviceAccount: GMAIL_SCOPE },
    needs: 'a refresh token or a service account',
  },
}
