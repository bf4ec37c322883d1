// Debian's database, mail, queue, directory and file servers as private instances on loopback. Each is under the test CA
// and demands a client certificate. None needs root, and some refuse it, so root runs them as nobody.
import { execFile } from 'node:child_process'
import { globSync } from 'node:fs'
import { chmod, chown, readdir, writeFile } from 'node:fs/promises'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { pki } from './certificates.ts'
import { freePort, scratchFolder, startProgram } from './loopback.ts'

export const LOGIN = { user: 'ada', password: 'correct horse' }

const NOBODY = 65_534
const account = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {}

/** `prepare` gets the instance's folder, which holds ca.pem, cert.pem and key.pem, and gives the command that serves. */
async function startInstance(prepare) {
  const { ca, server } = await pki()
  const folder = await scratchFolder()
  const { path } = folder
  const options = { ...account, cwd: path, env: { PATH: `${process.env.PATH}:/usr/sbin`, HOME: path } }
  const run = (command, ...args) => promisify(execFile)(command, args, options)
  async function write(files) {
    for (const [name, content] of Object.entries(files)) await writeFile(join(path, name), content, { mode: 0o600 })
    if (account.uid) for (const name of ['.', ...(await readdir(path))]) await chown(join(path, name), NOBODY, NOBODY)
  }
  try {
    await chmod(path, 0o755)
    await write({ 'ca.pem': ca, 'cert.pem': server.cert, 'key.pem': server.key })
    const { command, port, ready, ...extras } = await prepare({ path, run, write })
    const program = await startProgram(command[0], command.slice(1), { ...options, port, ready })
    return { ...extras, port, log: program.output, close: () => program.close().then(folder.close) }
  } catch (error) {
    await folder.close()
    throw error
  }
}

/** These roles have the same password as `ada`, need no certificate, and log in by the method of their name. */
const BY_METHOD = { password: 'password', md5: 'md5', scram: 'scram-sha-256' }

/** `ada` needs TLS, the client certificate and SCRAM. `open` needs nothing, and gets in with or without TLS. */
export function startPostgres({ clientCertificate = true } = {}) {
  const [postgres] = globSync('/usr/lib/postgresql/*/bin/postgres').toReversed()
  if (!postgres) throw new Error('PostgreSQL was not found. It is in the Debian package postgresql.')
  return startInstance(async ({ path, run, write }) => {
    const demand = clientCertificate ? 'clientcert=verify-ca' : ''
    const rules = [
      `hostssl all ${LOGIN.user} 127.0.0.1/32 scram-sha-256 ${demand}\n`,
      ...Object.entries({ ...BY_METHOD, open: 'trust' }).map(
        ([role, method]) => `host all ${role} 127.0.0.1/32 ${method}\n`,
      ),
    ].join('')
    // The server asks for MD5 only if the password is stored in that form.
    const create = (role) =>
      `set password_encryption = '${role === 'md5' ? 'md5' : 'scram-sha-256'}'; create role "${role}" login password '${LOGIN.password}'\n`
    await write({ 'roles.sql': [...Object.keys(BY_METHOD), 'open'].map(create).join('') })
    await write({ password: LOGIN.password, 'hba.conf': rules })
    const initdb = join(postgres, '../initdb')
    await run(initdb, '-D', 'data', '-U', LOGIN.user, '--pwfile=password', '--no-sync', '--no-locale', '-E', 'UTF8')
    await run('sh', '-c', `${postgres} --single -F -D data postgres < roles.sql`)
    // Only now, or another program could take it meanwhile.
    const port = await freePort()
    const settings = {
      listen_addresses: '127.0.0.1',
      port,
      unix_socket_directories: '',
      hba_file: `${path}/hba.conf`,
      fsync: 'off',
      ssl: 'on',
      ssl_ca_file: `${path}/ca.pem`,
      ssl_cert_file: `${path}/cert.pem`,
      ssl_key_file: `${path}/key.pem`,
    }
    const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`)
    return { command: [postgres, '-D', 'data', ...flags], port, ready: /ready to accept connections/ }
  })
}

/** `useIdentity` changes the server's certificate for the connections that follow. */
export function startMariadb() {
  return startInstance(async ({ path, run, write }) => {
    const user = `'${LOGIN.user}'@'127.0.0.1'`
    await write({
      'init.sql': `create user ${user} identified by '${LOGIN.password}' require x509;\ngrant all on *.* to ${user};\n`,
    })
    const common = ['--no-defaults', `--datadir=${path}/data`, '--skip-name-resolve', '--innodb-log-file-size=4M']
    await run('mariadb-install-db', ...common, '--skip-test-db', '--auth-root-authentication-method=normal')
    const files = [`--ssl-ca=${path}/ca.pem`, `--ssl-cert=${path}/cert.pem`, `--ssl-key=${path}/key.pem`]
    const port = await freePort()
    const where = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${path}/socket`]
    async function useIdentity({ cert, key }) {
      await write({ 'cert.pem': cert, 'key.pem': key })
      await run('mariadb-admin', '--no-defaults', `--socket=${path}/socket`, '-u', 'root', 'flush-ssl')
    }
    const command = ['mariadbd', ...common, ...files, ...where, `--init-file=${path}/init.sql`]
    return { command, port, ready: /ready for connections/, useIdentity }
  })
}

export function startRedis() {
  return startInstance(async () => {
    const port = await freePort()
    const tls = `--tls-port ${port} --tls-ca-cert-file ca.pem --tls-cert-file cert.pem --tls-key-file key.pem`
    return { command: `redis-server --bind 127.0.0.1 --port 0 ${tls}`.split(' '), port, ready: /Ready to accept/ }
  })
}

export function startMosquitto() {
  return startInstance(async ({ write }) => {
    const port = await freePort()
    const tls =
      'cafile ca.pem\ncertfile cert.pem\nkeyfile key.pem\nrequire_certificate true\nuse_identity_as_username true'
    await write({ conf: `listener ${port} 127.0.0.1\n${tls}\n` })
    return { command: ['mosquitto', '-c', 'conf'], port, ready: /running/ }
  })
}

/** `port` has TLS from the start, and `startTlsPort` by STARTTLS. */
export function startDovecot() {
  return startInstance(async ({ path, run, write }) => {
    const user = account.uid ? 'nobody' : userInfo().username
    const group = (await run('id', '-gn')).stdout.trim()
    const [port, startTlsPort] = await Promise.all([freePort(), freePort()])
    await write({
      conf: `
base_dir = ${path}/run
state_dir = ${path}/state
log_path = ${path}/log
hostname = dovecot.test
listen = 127.0.0.1
protocols = imap
default_internal_user = ${user}
default_internal_group = ${group}
default_login_user = ${user}
mail_location = maildir:${path}/mail
mail_fsync = never
ssl = required
ssl_ca = <${path}/ca.pem
ssl_cert = <${path}/cert.pem
ssl_key = <${path}/key.pem
ssl_verify_client_cert = yes
ssl_require_crl = no
auth_ssl_require_client_cert = yes
auth_failure_delay = 0
passdb {
  driver = passwd-file
  args = ${path}/passwd
}
userdb {
  driver = static
  args = uid=${user} gid=${group} home=${path}
}
service anvil {
  chroot =
  unix_listener anvil-auth-penalty {
    mode = 0
  }
}
service imap-login {
  chroot =
  inet_listener imap {
    port = ${startTlsPort}
  }
  inet_listener imaps {
    port = ${port}
  }
}
`,
      passwd: `${LOGIN.user}:{PLAIN}${LOGIN.password}\n`,
    })
    // With its host names given, it looks none up.
    const names = ['DOVECOT_HOSTNAME=dovecot', 'DOVECOT_HOSTDOMAIN=dovecot.test']
    await write({ names: `import_environment = ${names.join(' ')}\n!include conf\n` })
    return { command: ['env', ...names, 'dovecot', '-F', '-c', `${path}/names`], port, startTlsPort }
  })
}

/** OpenLDAP. `port` has TLS from the start, and `startTlsPort` by StartTLS. `cn=ada,dc=test` may write under `dc=test`. */
export function startSlapd() {
  return startInstance(async ({ path, write }) => {
    await write({
      conf: `
include /etc/ldap/schema/core.schema
modulepath /usr/lib/ldap
moduleload back_mdb
pidfile ${path}/pid
sasl-host ldap.test
security tls=1
TLSCACertificateFile ${path}/ca.pem
TLSCertificateFile ${path}/cert.pem
TLSCertificateKeyFile ${path}/key.pem
TLSVerifyClient demand
database mdb
directory ${path}
dbnosync
maxsize 100000000
suffix dc=test
rootdn cn=${LOGIN.user},dc=test
rootpw "${LOGIN.password}"
`,
    })
    const [port, startTlsPort] = await Promise.all([freePort(), freePort()])
    const urls = `ldaps://127.0.0.1:${port} ldap://127.0.0.1:${startTlsPort}`
    return { command: ['slapd', '-f', 'conf', '-h', urls, '-d', 'none'], port, startTlsPort, ready: /slapd starting/ }
  })
}

export function startNats() {
  return startInstance(async ({ write }) => {
    const port = await freePort()
    const tls = 'tls { ca_file: ca.pem, cert_file: cert.pem, key_file: key.pem, verify: true, timeout: 30 }'
    await write({ conf: `listen: "127.0.0.1:${port}"\nmax_payload: 4MB\n${tls}\n` })
    return { command: ['nats-server', '-c', 'conf'], port, ready: /Server is ready/ }
  })
}

/** FTPS for the anonymous user. Each data connection must resume the TLS session of the control connection. */
export function startVsftpd({ implicit = false } = {}) {
  return startInstance(async ({ path, write }) => {
    const port = await freePort()
    const on = `listen run_as_launching_user anonymous_enable write_enable anon_upload_enable anon_other_write_enable
      ssl_enable allow_anon_ssl force_anon_logins_ssl force_anon_data_ssl require_ssl_reuse require_cert validate_cert
      strict_ssl_read_eof`
    const settings = {
      ...Object.fromEntries(on.split(/\s+/).map((name) => [name, 'YES'])),
      seccomp_sandbox: 'NO',
      anon_world_readable_only: 'NO',
      implicit_ssl: implicit ? 'YES' : 'NO',
      listen_address: '127.0.0.1',
      listen_port: port,
      anon_root: path,
      ca_certs_file: `${path}/ca.pem`,
      rsa_cert_file: `${path}/cert.pem`,
      rsa_private_key_file: `${path}/key.pem`,
      ssl_ciphers: 'HIGH',
    }
    await write({
      conf: Object.entries(settings)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    })
    return { command: ['vsftpd', `${path}/conf`], port }
  })
}
