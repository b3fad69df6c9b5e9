#include "tests/s3/rig/certificate.hpp"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <memory>
#include <stdexcept>

namespace regrow::test {
namespace {

template <class T, class Free>
std::unique_ptr<T, Free> owned(T* object, Free free) {
  if (object == nullptr) throw std::runtime_error("OpenSSL cannot make a part of the certificate");
  return {object, free};
}

}  // namespace

void write_certificate(const std::string& certificate_file, const std::string& key_file) {
  constexpr long kDaySeconds = 24L * 60 * 60;
  const auto key = owned(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"), EVP_PKEY_free);
  const auto certificate = owned(X509_new(), X509_free);
  X509* x509 = certificate.get();
  X509_set_version(x509, X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(x509), 1);
  X509_gmtime_adj(X509_getm_notBefore(x509), -kDaySeconds);
  X509_gmtime_adj(X509_getm_notAfter(x509), kDaySeconds);
  X509_set_pubkey(x509, key.get());
  X509_NAME* name = X509_get_subject_name(x509);
  X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, reinterpret_cast<const unsigned char*>("Regrow test"),
                             -1, -1, 0);
  X509_set_issuer_name(x509, name);
  const auto hosts =
      owned(X509V3_EXT_conf_nid(nullptr, nullptr, NID_subject_alt_name, "IP:127.0.0.1"), X509_EXTENSION_free);
  X509_add_ext(x509, hosts.get(), -1);

  const auto open = [](const std::string& path) { return owned(BIO_new_file(path.c_str(), "w"), BIO_free); };
  if (X509_sign(x509, key.get(), EVP_sha256()) == 0 ||
      PEM_write_bio_X509(open(certificate_file).get(), x509) == 0 ||
      PEM_write_bio_PrivateKey(open(key_file).get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) == 0) {
    throw std::runtime_error("cannot write " + certificate_file);
  }
}

}  // namespace regrow::test
