import entry = require('../dist/nodemailer-lib-mail-composer.js')

export = entry.default
